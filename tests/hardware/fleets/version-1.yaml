# The first form has no fileversion, and a switch for motion capture.
robots:
  alpha:
    enabled: true
    uri: radio://0/40/2M/E7E7E7E7A1
    initial_position: [0, 1, 0]
    type: marked
  beta:
    enabled: true
    uri: radio://0/40/2M/E7E7E7E7A2
    initial_position: [1, 1, 0]
    type: lighthouse
robot_types:
  marked:
    motion_capture:
      enabled: true
      marker: four_markers
      dynamics: gentle
    battery: {voltage_warning: 3.9, voltage_critical: 3.6}
  lighthouse:
    motion_capture:
      enabled: false
all:
  firmware_params:

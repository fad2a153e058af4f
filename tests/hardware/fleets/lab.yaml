# As a lab with motion capture keeps it: any dongle, numbers for names, and no real initial positions.
fileversion: 3
robots:
  007:
    uri: radio://*/40/2M/E7E7E7E7A1
    initial_position: [0.0, 0.0, 0.0]
    type: marked
  010:
    uri: radio://*/40/2M/E7E7E7E7A2
    initial_position: [0.0, 0.0, 0.0]
    type: marked
  visitor:
    type: person
robot_types:
  person:
    connection: none
  marked:
    motion_capture:
      tracking: librigidbodytracker
    battery:
      voltage_warnig: 3.9
    firmware_params:
      posCtlPid:
        zKp: 1.2
      ring:
        effect: 7

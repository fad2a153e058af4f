# Five drones on two radios, in the form that Crazyswarm2 uses. Put in your own URIs.
fileversion: 3

robots:
  cf1:
    enabled: true
    uri: radio://0/60/2M/E7E7E7E701
    initial_position: [-1.4, 0.6, 0.0]
    type: stock
  cf2:
    enabled: true
    uri: radio://0/60/2M/E7E7E7E702
    initial_position: [-0.7, 1.2, 0.0]
    type: stock
  cf3:
    enabled: true
    uri: radio://0/60/2M/E7E7E7E703
    initial_position: [0.0, 1.5, 0.0]
    type: stock
  cf4:
    enabled: true
    uri: radio://1/90/2M/E7E7E7E704
    initial_position: [0.7, 1.2, 0.0]
    type: stock
  cf5:
    enabled: true
    uri: radio://1/90/2M/E7E7E7E705
    initial_position: [1.4, 0.6, 0.0]
    type: stock
  spare:
    enabled: false
    uri: radio://1/90/2M/E7E7E7E706
    initial_position: [2.0, 0.0, 0.0]
    type: stock

robot_types:
  stock:
    motion_capture:
      tracking: vendor
    big_quad: false
    battery:
      voltage_warning: 3.85
      voltage_critical: 3.75

all:
  firmware_params:
    locSrv:
      extPosStdDev: 2e-3

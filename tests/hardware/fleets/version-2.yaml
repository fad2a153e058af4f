fileversion: 2
robots:
  alpha: &shared
    enabled: yes
    uri: "radio://0/40/2M/e7e7e7e7a1"
    initial_position: [0.0, 1e0, 0.0]
    type: marked
    firmware_params:
      kalman: {pNAcc_xy: 0.9}
  beta:
    <<: *shared
    uri: radio://0/40/2M/E7E7E7E7A2
    initial_position: [1.0, 1.0, 0.0]
    firmware_params:
      # kalman: {pNAcc_xy: 0.9}
  broken:
    enabled: no
    uri: to be repaired
robot_types:
  marked:
    motion_capture:
      tracking: librigidbodytracker
    firmware_params:
      kalman: {pNAcc_xy: 0.7, pNAcc_z: 1.5}
all:
  firmware_params:
    kalman: {pNAcc_xy: 0.6}
    stabilizer: {estimator: 2, controller: 2}
    motorPowerSet: {enable: 1}
    locSrv:
      extPosStdDev: 1e-3

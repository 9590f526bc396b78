# RSP: frames are resampled onto the sharpest one, and matched to it by kernels.
# From the checkout's root: scenephot demo && scenephot run configs/rsp.yaml
images: ../scenephot-demo/images/*.fits

targets:
  - {name: sn, ra: 150.098668, dec: 2.197852, mjd_start: 60320, mjd_end: 60400}

solver:
  name: rsp
  kernel_objects: 150   # at most
  kernel_degree: 2      # lowered by itself where objects are few

calibration: {catalog: ../scenephot-demo/stars.csv, color: g-i}

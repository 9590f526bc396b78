# Comparisons. From the checkout's root, after scenephot demo:
#   scenephot compare configs/compare.yaml                    RSP against DSP
#   scenephot compare configs/compare.yaml configs/snls.yaml  the defaults against the paper's settings
images: ../scenephot-demo/images/*.fits

targets:
  - {name: sn, ra: 150.098668, dec: 2.197852, mjd_start: 60320, mjd_end: 60400}

calibration: {catalog: ../scenephot-demo/stars.csv, color: g-i}

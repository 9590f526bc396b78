# DSP, the default: the scene is fitted to each frame's own pixels.
# From the checkout's root: scenephot demo && scenephot run configs/dsp.yaml
images: ../scenephot-demo/images/*.fits   # paths are relative to this file

targets:
  # The flux is held at 0 outside the window, and those frames give the host.
  - {name: sn, ra: 150.098668, dec: 2.197852, mjd_start: 60320, mjd_end: 60400, redshift: 0.2}

solver: dsp

calibration:
  catalog: ../scenephot-demo/stars.csv
  color: g-i            # turns on the colour term

photometry:
  measure_off: true     # a null test: these fluxes should be 0

exporters: [snana, csv]

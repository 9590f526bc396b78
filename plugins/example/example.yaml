# Every example component, on the field that `scenephot demo` makes in the checkout's root.
images: ../../scenephot-demo/images/*.fits
instrument: kmtnet   # `auto` would pick it only for KMTNet's own frames
targets:
  - {name: sn, ra: 150.098668, dec: 2.197852, mjd_start: 60320, mjd_end: 60400}
psf: {name: gaussians, components: 3}
transform: radial
solver: {name: aperture, radius: 1.5}
effects: {uneven_rows: {period: 40}}
calibration:
  catalog: ../../scenephot-demo/stars.csv
  corrections: [{name: illumination, degree: 1}]

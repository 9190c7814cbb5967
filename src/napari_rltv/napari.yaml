name: napari-rltv
display_name: RL-TV Deconvolution
categories: ["Image Processing", "IO"]
contributions:
  commands: []

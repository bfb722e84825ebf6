# The paper's ImageNet table: AlexNet from scratch, with top-1 errors of 44.1 % (float), 42.5 (TTQ), 45.5 (TWN) and
# 46.1 (DoReFa). We have not reproduced these figures.
name: paper-imagenet-alexnet
model:
  arch: alexnet
data:
  # train/CLASS/ and val/CLASS/, from image-net.org.
  path: ../downloads/imagenet
  image_size: 224
  resize: 256
  keep_aspect: false
  crop: random
quant:
  threshold: 0.05
  scale_init: one
  scale_lr_factor: 1
train:
  # The paper gives no number of epochs. Its curves settle after the second milestone.
  epochs: 80
  batch_size: 128
  optimizer: adam
  adam_epsilon: 1e-5
  lr: 1e-4
  warmup_steps: 0
  milestones: [56, 64]
  gamma: 0.2
  weight_decay: 5e-6
  precision: fp32
  checkpoint_every: 5000
sweep:
  quant.method: [none, ttq, twn, dorefa]

# The paper's ResNet-18 table: from scratch, with a top-1 error of 33.4 %. We have not reproduced that figure.
# The paper gives no recipe for it, so this is its AlexNet's. It names the wider ResNet-18B, but its float figure is the
# standard network's, so both are here.
name: paper-imagenet-resnet18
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
  model.arch: [resnet18, resnet18b]

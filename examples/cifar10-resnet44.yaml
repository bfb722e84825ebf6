# Trains a float ResNet-44 as He et al. do, and fine-tunes it with the default settings.
# This experiment has not been run to its end.
# cifar10-resnet20.yaml says how to get the data.
name: cifar10-resnet44
model:
  arch: resnet44
data:
  path: downloads/cifar-10-batches-bin
pretrain:
  epochs: 160
  lr: 0.1
  milestones: [80, 120]
train:
  precision: bf16
  eval_every: 1000

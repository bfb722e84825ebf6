# A small vision transformer on CIFAR-10: from scratch in float, and then ternary.
# cifar10-resnet20.yaml says how to get the data.
name: cifar10-vit
model:
  arch: cifar-vit
data:
  path: downloads/cifar-10-batches-bin
pretrain:
  epochs: 20
  optimizer: adamw
  lr: 0.001
train:
  epochs: 10
  optimizer: adamw
  lr: 0.001
  weight_decay: 0.05

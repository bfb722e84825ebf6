# Fine-tunes a published ResNet-56 (6.61 % error) with the default settings, but over fewer epochs.
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-resnet56
model:
  arch: resnet56
  init: downloads/resnet56-4bfd9763.th
data:
  path: downloads/cifar-10-batches-bin
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
train:
  epochs: 40
  precision: bf16
  eval_every: 1000

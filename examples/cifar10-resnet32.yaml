# Fine-tunes a published ResNet-32 (7.37 % error) with the default settings.
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-resnet32
model:
  arch: resnet32
  init: downloads/resnet32-d509ac18.th
data:
  path: downloads/cifar-10-batches-bin
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
train:
  precision: bf16
  eval_every: 1000

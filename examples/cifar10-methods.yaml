# Compares every method on a published ResNet-20, with half an epoch each.
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-methods
model:
  arch: resnet20
  init: downloads/resnet20-12fca82f.th
data:
  path: downloads/cifar-10-batches-bin
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
train:
  epochs: 0.5
resources:
  threads: 1
sweep:
  quant.method: [none, ttq, twn, dorefa, bwn, binary-connect, ternary-connect, deep-compression]

# Compares TTQ with TWN and DoReFa on a published ResNet-20, each at its default learning rate. For the other methods:
#   --set 'sweep.quant.method=[ternary-connect, bwn, deep-compression, binary-connect]' --set search=null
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
  epochs: 3
  precision: bf16
  eval_every: 0
resources:
  threads: 1
sweep:
  quant.method: [ttq, twn, dorefa]
search:
  seeds: 3

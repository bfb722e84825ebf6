# Shows how the error depends on the share of zeros, on a published ResNet-20.
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-sparsity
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
sweep:
  quant.sparsity: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]

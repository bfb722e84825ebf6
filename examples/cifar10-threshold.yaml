# Two thresholds on a published ResNet-20; 0.05 is the paper's.
# To compare with a fixed sparsity, run it again with their shares of zeros: --set 'sweep.quant.sparsity=[…]'
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-threshold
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
  quant.threshold: [0.05, 0.15]
search:
  seeds: 3

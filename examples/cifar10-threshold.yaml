# Fine-tunes a published ResNet-20 with the paper's threshold, with three seeds.
# To compare with a fixed sparsity, run it again with the share of zeros that it reaches: --set quant.sparsity=0.323
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-threshold
model:
  arch: resnet20
  init: downloads/resnet20-12fca82f.th
data:
  path: downloads/cifar-10-batches-bin
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
quant:
  threshold: 0.05
train:
  epochs: 3
  precision: bf16
  eval_every: 0
resources:
  threads: 1
search:
  seeds: 3

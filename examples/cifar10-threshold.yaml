# Fine-tunes a published ResNet-20 (8.27 % error) to ternary weights, at two thresholds; 0.05 is the paper's.
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-threshold
model:
  arch: resnet20
  init: downloads/resnet20-12fca82f.th
data:
  path: downloads/cifar-10-batches-bin
  # The baseline was trained with ImageNet's figures, not CIFAR's.
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
train:
  epochs: 5
resources:
  ranks: 2
  threads: 1
sweep:
  quant.threshold: [0.05, 0.15]

# Compares two learning rates over 15 epochs. Change other keys with --set to compare them in the same setting.
# It tests on only the first half of the test set, which leaves the other half untouched by the choice.
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-recipes
model:
  arch: resnet20
  init: downloads/resnet20-12fca82f.th
data:
  path: downloads/cifar-10-batches-bin
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
  test_limit: 5000
train:
  epochs: 15
  precision: bf16
  eval_every: 0
resources:
  threads: 1
sweep:
  train.lr: [0.05, 0.15]

# Finds the learning rate that suits each method. It tests on only the first half of the test set.
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-method-rates
model:
  arch: resnet20
  init: downloads/resnet20-12fca82f.th
data:
  path: downloads/cifar-10-batches-bin
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
  test_limit: 5000
train:
  epochs: 1
  precision: bf16
  eval_every: 0
resources:
  threads: 1
sweep:
  quant.method: [ttq, twn, dorefa, bwn, binary-connect, ternary-connect, deep-compression]
  train.lr: [0.003, 0.01, 0.03, 0.1]

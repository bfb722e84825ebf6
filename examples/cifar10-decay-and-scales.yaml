# Do the default settings gain from less weight decay, or from Wp and Wn starting fitted to the weights instead of at 1?
# cifar10-resnet20.yaml says how to get the data and the weights.
name: cifar10-decay-and-scales
model:
  arch: resnet20
  init: downloads/resnet20-12fca82f.th
data:
  path: downloads/cifar-10-batches-bin
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
  test_limit: 5000
train:
  epochs: 3
  precision: bf16
  eval_every: 0
resources:
  threads: 1
sweep:
  train.weight_decay: [0.0001, 0]
  quant.scale_init: [one, fitted]
search:
  seeds: 3

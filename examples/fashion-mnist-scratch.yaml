# Compares float with ternary training from random weights, at three learning rates and with three seeds.
# fashion-mnist.yaml says where the data comes from.
name: fashion-mnist-scratch
model:
  arch: resnet8
data:
  path: /usr/share/datasets/fashion-mnist
train:
  epochs: 4
  precision: bf16
resources:
  threads: 1
sweep:
  quant.method: [none, ttq]
  train.lr: [0.05, 0.2, 0.8]
search:
  seeds: 3

# Trains twelve pairs of an optimizer and a learning rate, at one sparsity.
# To compare with stopping the worse ones early, run it again with --set search.method=asha.
# fashion-mnist.yaml says where the data comes from.
name: fashion-mnist-search
model:
  arch: resnet8
data:
  path: /usr/share/datasets/fashion-mnist
  validation: 0.1
pretrain:
  epochs: 2
quant:
  sparsity: 0.8
train:
  epochs: 1
  precision: bf16
resources:
  threads: 1
sweep:
  train.optimizer: [sgd, adam]
  train.lr: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3]

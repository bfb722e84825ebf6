# Finds the sparsest model whose validation error is at most one point above the float network's.
# To compare with training every sparsity, run it again with --set search=null.
# fashion-mnist.yaml says where the data comes from.
name: fashion-mnist-budget
model:
  arch: resnet8
data:
  path: /usr/share/datasets/fashion-mnist
  validation: 0.1
pretrain:
  epochs: 2
train:
  epochs: 1
  precision: bf16
resources:
  threads: 1
sweep:
  quant.sparsity: [0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95]
search:
  method: budget
  max_loss: 1

# The paper's figure of error against sparsity, which is lowest between 30 and 50 % zeros.
# ../cifar10-resnet20.yaml says how to get the data.
name: paper-cifar10-sparsity
model:
  arch: preact-resnet20
data:
  path: ../downloads/cifar-10-batches-bin
quant:
  last_layer: true
  scale_init: one
  scale_lr_factor: 1
# The paper does not say how long the float network trains, so this is He et al.'s schedule.
pretrain:
  epochs: 160
  lr: 0.1
  warmup_steps: 0
  milestones: [80, 120]
  weight_decay: 2e-4
  precision: fp32
train:
  # The authors trained this long; most models had converged by epoch 160.
  epochs: 400
  batch_size: 128
  optimizer: sgd
  lr: 0.1
  warmup_steps: 0
  momentum: 0.9
  milestones: [80, 120, 300]
  gamma: 0.1
  weight_decay: 2e-4
  precision: fp32
distill:
  weight: 0
sweep:
  quant.sparsity: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]

# The paper's CIFAR-10 table: pre-activation ResNets, fine-tuned from float. Its errors are 8.87, 7.63, 7.02 and 6.44 %,
# as moving averages: compare them with smoothed_error. ../cifar10-resnet20.yaml says how to get the data.
name: paper-cifar10
data:
  path: ../downloads/cifar-10-batches-bin
quant:
  threshold: 0.05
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
  model.arch: [preact-resnet20, preact-resnet32, preact-resnet44, preact-resnet56]

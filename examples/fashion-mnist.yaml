# The demo. It trains a small float network, and fine-tunes ternary networks of four sparsities from it.
# The data is Debian's package dataset-fashion-mnist, which `./dev demo` installs.
name: fashion-mnist
model:
  arch: resnet8
data:
  path: /usr/share/datasets/fashion-mnist
  classes: [T-shirt, Trouser, Pullover, Dress, Coat, Sandal, Shirt, Sneaker, Bag, Ankle boot]
pretrain:
  epochs: 1.5
train:
  steps: 250
  batch_size: 64
sweep:
  quant.sparsity: [0.4, 0.7, 0.9, 0.97]

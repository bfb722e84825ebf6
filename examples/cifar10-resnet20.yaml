# Fine-tunes a published ResNet-20 (8.27 % error) to ternary weights with the default settings, with three seeds.
#
# Get the data (163 MB; Krizhevsky, Nair and Hinton) and the weights (Yerlan Idelbayev) with:
#
#   mkdir -p examples/downloads && cd examples/downloads
#   curl -L https://www.cs.toronto.edu/~kriz/cifar-10-binary.tar.gz | tar xz
#   for file in resnet20-12fca82f.th resnet32-d509ac18.th resnet56-4bfd9763.th; do
#     curl -LO https://github.com/akamaster/pytorch_resnet_cifar10/raw/master/pretrained_models/$file
#   done
#
# Or name copies that you have: --set data.path=DIR --set model.init=FILE
name: cifar10-resnet20
model:
  arch: resnet20
  init: downloads/resnet20-12fca82f.th
data:
  path: downloads/cifar-10-batches-bin
  # The published weights were trained with ImageNet's normalization, not CIFAR's.
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
train:
  # These two keys only save time.
  precision: bf16
  eval_every: 1000
search:
  seeds: 3

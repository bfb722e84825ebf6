# Fine-tunes DINOv2-small on a folder of photos: first in float, and then ternary. Export the network with:
#
#   model = transformers.AutoModelForImageClassification.from_pretrained("facebook/dinov2-small", num_labels=5)
#   torch.onnx.export(model.eval(), (torch.zeros(1, 3, 224, 224),), "examples/downloads/dinov2.onnx")
#
# The photos are TensorFlow's flower_photos, with a folder for each of five flowers. Or name others: --set data.path=DIR
name: flowers-dinov2
model:
  onnx: downloads/dinov2.onnx
data:
  path: downloads/flower_photos
  # 8 x 8 patches take a quarter of the time that 16 x 16 do.
  image_size: 112
  mean: [0.485, 0.456, 0.406]
  std: [0.229, 0.224, 0.225]
pretrain:
  epochs: 1
  optimizer: adamw
  lr: 0.00002
train:
  epochs: 2
  batch_size: 32
  optimizer: adamw
  lr: 0.0002

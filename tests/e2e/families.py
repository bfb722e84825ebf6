"""Small members of today's families of networks, from the libraries that people use, with random weights."""

import timm
import torch
import torchvision
import transformers
from torchvision.models.convnext import CNBlockConfig

SIZE = 32
CLASSES = 5
TIMM_VIT = {"img_size": SIZE, "patch_size": 8, "embed_dim": 32, "depth": 2, "num_heads": 2, "num_classes": CLASSES}
HUB_VIT = {"image_size": SIZE, "patch_size": 8, "hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2}


def from_timm(name, **options):
    return lambda: timm.create_model(name, **TIMM_VIT | options)


def from_transformers(model, config, **options):
    def build(**more):
        return getattr(transformers, model)(getattr(transformers, config)(num_labels=CLASSES, **options | more))

    return build


FAMILIES = {
    "timm-vit": from_timm("vit_tiny_patch16_224"),
    "timm-vit-mean": from_timm("vit_tiny_patch16_224", global_pool="avg"),
    "timm-deit-distilled": from_timm("deit_tiny_distilled_patch16_224"),
    "timm-dinov2-registers": from_timm("vit_small_patch14_reg4_dinov2"),
    "timm-convnext": lambda: timm.create_model("convnext_tiny", depths=[1] * 4, dims=[16] * 4, num_classes=CLASSES),
    "torchvision-vit": lambda: torchvision.models.VisionTransformer(SIZE, 8, 2, 2, 32, 64, num_classes=CLASSES),
    "torchvision-convnext": lambda: torchvision.models.ConvNeXt(
        [CNBlockConfig(16, 32, 1), CNBlockConfig(32, None, 1)], num_classes=CLASSES
    ),
    "transformers-vit": from_transformers("ViTForImageClassification", "ViTConfig", intermediate_size=64, **HUB_VIT),
    "transformers-deit-distilled": from_transformers(
        "DeiTForImageClassificationWithTeacher",
        "DeiTConfig",
        intermediate_size=64,
        attn_implementation="eager",
        **HUB_VIT,
    ),
    # As in the published one, the position embedding is for larger images, and is resampled in each pass.
    "transformers-dinov2": from_transformers(
        "Dinov2ForImageClassification", "Dinov2Config", **HUB_VIT | {"image_size": 56}
    ),
    "transformers-dinov2-registers": from_transformers(
        "Dinov2WithRegistersForImageClassification", "Dinov2WithRegistersConfig", **HUB_VIT
    ),
    "transformers-convnext": from_transformers(
        "ConvNextForImageClassification", "ConvNextConfig", num_stages=2, hidden_sizes=[16, 32], depths=[1, 1]
    ),
}


def make(name, **options):
    torch.manual_seed(0)
    return randomized(FAMILIES[name](**options))


def randomized(network):
    """The libraries start many tensors at 0 or 1, and layer scales near 0, which would hide faults."""
    with torch.no_grad():
        for key, tensor in network.named_parameters():
            is_layer = tensor.dim() > 1 and key.endswith("weight")
            tensor.normal_(0, tensor[0].numel() ** -0.5 if is_layer else 0.2)
            if not is_layer and key.endswith(("weight", "gamma", "layer_scale", "layer_scale_parameter", "lambda1")):
                tensor += 1
    return network.eval()


def logits_of(network, images):
    result = network(images)
    return getattr(result, "logits", result)

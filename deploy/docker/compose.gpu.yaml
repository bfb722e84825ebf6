# Add this with a second --file to give the worker all GPUs. It needs NVIDIA's container toolkit.
services:
  worker:
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]

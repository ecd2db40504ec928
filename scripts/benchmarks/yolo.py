"""Print the median seconds of YOLO's forward pass at 1024² and 2048². Run it where ultralytics is installed."""

import statistics
import sys
import timeit

import torch


def seconds(model: torch.nn.Module, side: int, layout: torch.memory_format) -> float:
    model, image = model.to(memory_format=layout), torch.rand(1, 3, side, side).to(memory_format=layout)  # type: ignore[call-overload]
    with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16, enabled=sys.argv[1] == "bfloat16"):
        return statistics.median(timeit.repeat(lambda: model(image), number=1, repeat=4)[1:])


if __name__ == "__main__":
    from ultralytics import YOLO

    fused = YOLO("yolo26n-obb.yaml").model.eval().fuse(verbose=False)
    torch.set_num_threads(int(sys.argv[2]))
    layouts = torch.contiguous_format, torch.channels_last
    print([min(seconds(fused, side, layout) for layout in layouts) for side in (1024, 2048)])

"""Reads Pascal VOC boxes, and roLabelImg's rotated boxes."""

from pathlib import Path
from xml.etree.ElementTree import Element

from pp_ebm.io.labels.geometry import box, rectangle
from pp_ebm.io.labels.labels import UNNAMED_CLASS, Entry, Label, flag, number, reading


def read_voc(path: Path, root: Element) -> list[Entry]:
    # The file's own name is trusted over <filename>, which goes stale when images are renamed.
    entry = Entry(path, path.stem)
    entry.size = number(root.findtext("size/width") or 0), number(root.findtext("size/height") or 0)
    for item in root.findall("object"):
        with reading(path, f"line {item.get('_line')}"):
            values = {child.tag: child.text for child in item.findall("bndbox/*") + item.findall("robndbox/*")}
            if "cx" in values:
                shape = rectangle(*(values[key] for key in ("cx", "cy", "w", "h", "angle")))
            else:
                shape = box(*(values[key] for key in ("xmin", "ymin", "xmax", "ymax")))
            name = item.findtext("name", "").strip() or UNNAMED_CLASS
            entry.objects.append(Label(shape, name, flag(item.findtext("difficult"))))
    return [entry]

"""A public import path. The code is in `logs.bags.reader`."""

from datasync_core.logs.bags.layout import is_bag
from datasync_core.logs.bags.reader import Bag, Topic

__all__ = ["Bag", "Topic", "is_bag"]

"""Questions that need fits of their own: is this graph right, what has changed, and how good are the forecasts?"""

from permsvar.inquiries.backtesting import Backtest, backtest
from permsvar.inquiries.checking import check_graph
from permsvar.inquiries.comparison import compare
from permsvar.inquiries.plots import plot

__all__ = ["Backtest", "backtest", "check_graph", "compare", "plot"]

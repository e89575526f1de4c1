"""The utility's bill: when each price holds, what a month's peaks cost, and the sum."""

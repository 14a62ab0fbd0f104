"""Show the risk checks the cash that a plain sale would have brought by now."""

from decimal import Decimal

from nautilus_trader.model import AccountBalance, Currency, Money

from darkpool_router.nautilus.framework import CashAccount


class Credit:
    """Adds to a cash balance for the length of one risk check. Nothing trades on it."""

    def __init__(self) -> None:
        self._before: tuple[CashAccount, AccountBalance] | None = None

    def grant(self, account: CashAccount, currency: Currency, amount: Decimal) -> None:
        if amount > 0 and (balance := account.balances().get(currency)) is not None:
            self._before = account, balance
            extra = Money(amount, currency).as_decimal()
            total, free = (
                Money(m.as_decimal() + extra, currency) for m in (balance.total, balance.free)
            )
            account.update_balances([AccountBalance(total, balance.locked, free)])

    def revoke(self) -> None:
        """Restore the balance. This comes before any event that could show or keep it."""
        if self._before is not None:
            (account, balance), self._before = self._before, None
            account.update_balances([balance])

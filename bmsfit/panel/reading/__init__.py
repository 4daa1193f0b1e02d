"""From files of contracts and claims to a panel."""

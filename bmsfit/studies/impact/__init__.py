"""What a change of tariff does to the premiums of the policies in force."""

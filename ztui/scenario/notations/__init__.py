"""The short texts that settings hold, such as "beta=0:1:50". Each is read into a frozen value."""

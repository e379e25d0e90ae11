"""The two presets: each fits a clip's background, then yields its separated frames."""

"""What the live viewer and the report share: templates, styles, charts, counters and the overlay."""

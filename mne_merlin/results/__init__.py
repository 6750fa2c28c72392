"""What a fit returns, what can be read out of it, and what all records share."""

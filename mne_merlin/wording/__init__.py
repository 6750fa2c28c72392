"""The words of a verdict: its sentences, its checklist and its methods paragraph."""

"""Figures and the HTML page. Matplotlib is loaded only when one is drawn."""

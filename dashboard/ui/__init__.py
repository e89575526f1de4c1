"""What every page is built from: words, parts, forms and the frame."""

web: python -m dashboard serve --host 0.0.0.0 --port $PORT

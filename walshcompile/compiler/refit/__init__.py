"""The refit: new levels and codes that make the delivered gate right again."""

"""The one loop that builds what is stale, its pool of workers, and the service around them."""

"""Charts that several kinds of result use."""

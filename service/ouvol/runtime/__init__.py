"""Where blocks of work run, and how they are limited, followed and stopped."""

"""The pages and the API for groups: their patients, people, duty and shifts."""

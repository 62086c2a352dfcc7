"""What people see: logins, the family's and the doctor's pages, and exports. Internal."""

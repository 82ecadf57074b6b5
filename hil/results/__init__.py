"""What a run leaves behind: its verdict, its summary and its report."""

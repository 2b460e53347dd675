"""What a researcher would use without tpbb."""

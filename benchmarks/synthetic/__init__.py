"""Made-up request logs, on which the adaptive policy is pretrained and its defaults are chosen."""
